"""How a flat model depends on `t`: when it jumps, and between which bounds it moves."""
