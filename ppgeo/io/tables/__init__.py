"""From a text table, a workbook or a DataFrame to features."""
