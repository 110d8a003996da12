"""The algorithm of Willkommen, Kretzschmar and Dittmann (1995)."""
