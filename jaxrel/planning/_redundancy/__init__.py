"""The allocation of redundant units under budgets."""
