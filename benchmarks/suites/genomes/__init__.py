"""Genomes, alone and in collections."""
