"""`reprice` on the complete graph of some points, whose passes search for edges in place of reading them."""
