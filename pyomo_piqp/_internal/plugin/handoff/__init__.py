"""What happens before, or by means of, another exact solver."""
