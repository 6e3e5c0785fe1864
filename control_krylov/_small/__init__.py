"""Work on small dense models: responses, norms, the stable part, balancing and H2 optimisation."""
