"""FMUs that run Python, through pythonfmu's loader."""
