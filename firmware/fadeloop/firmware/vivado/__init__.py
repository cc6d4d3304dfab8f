"""The hand-over to a vendor's Vivado project: our files for it, and reading its build."""
