"""How replications get run: in pieces, on workers, and into a folder from which they can be resumed."""
