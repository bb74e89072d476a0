"""Methods that close the gap: exact ones, and fixing on the strength of the bounds."""
