"""One page of HTML that holds all that a collaboration's review asks of a result file."""
