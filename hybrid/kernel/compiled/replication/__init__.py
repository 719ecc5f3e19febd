"""What a replication does on every compiled engine: begin, fire flows, run events, record, pause and end."""
