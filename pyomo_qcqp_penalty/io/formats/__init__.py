"""Files of problems and solutions."""
