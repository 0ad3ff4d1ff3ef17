"""What people see: terminal tables, plots and the HTML page."""
