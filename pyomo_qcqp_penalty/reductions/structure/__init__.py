"""What can be recognised in a problem: convexity, cones, conflicts, complementarities and chordal cliques."""
