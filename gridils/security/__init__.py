"""What "secure" means in every study: the rules, the outages, the limits and the verdict."""
