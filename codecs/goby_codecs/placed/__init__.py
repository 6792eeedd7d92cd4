"""The `placed` codec: reads as places on a reference, and their differences from it."""
