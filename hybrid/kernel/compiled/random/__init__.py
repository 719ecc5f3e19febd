"""Random numbers, and the draws that are made of them."""
