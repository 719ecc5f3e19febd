"""Stocks, flows, stations and events of individuals, on SimPy. It shares no numerics with the kernel."""
