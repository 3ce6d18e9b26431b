"""What every other package needs: errors, files, ranks, memory and the cache."""
