"""The reserve market: bids, the auction, its joint clearing with energy, and delivery."""
