"""Finding faces, following them, and measuring their skin and surroundings."""
