"""What users give and get: problems, options and solutions."""
