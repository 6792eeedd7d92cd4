"""GeCo: bases under a mixture of finite-context models, with copy models beside them."""
