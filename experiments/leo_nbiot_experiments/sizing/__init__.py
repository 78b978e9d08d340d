"""`leo-nbiot size`: how many devices a system can take, and which single change gains most."""
