"""The user's own blocks in a link: after a stage of a chain, or in its place."""
