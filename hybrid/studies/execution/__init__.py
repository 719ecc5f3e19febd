"""How replications get run: in pieces, on workers, and into a folder from which they can be resumed.

A study has one or more jobs. A row is one replication of a job, at one set of swept values if it has any.
A track is the rows of one job that are still to be run. It is split into pieces, and a worker turns each
piece into a part, which holds the results of those rows.
"""
