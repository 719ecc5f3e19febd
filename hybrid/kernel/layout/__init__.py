"""What Python and the compiled code agree on: the records that they share, and the codes of things."""
