"""Size and speed by open tools. These are estimates, and not what Vivado would report."""
