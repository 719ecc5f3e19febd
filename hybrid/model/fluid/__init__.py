"""The model that `css` computes, as differential equations that `des` can solve."""
