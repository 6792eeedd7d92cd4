"""The `long` codec: long reads as edits against a consensus that is made from them."""
