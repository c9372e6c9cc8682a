"""Maximum-weight matching, with a proof."""
