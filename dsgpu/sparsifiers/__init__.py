"""The driver, the steps that methods share, and one file for each method."""
