"""The gate through which all motion passes on its way to an arm, and what it judges by."""
