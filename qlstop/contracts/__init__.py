"""What is paid, what is remembered, and who decides."""
