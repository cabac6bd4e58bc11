"""The replay page: one HTML file that shows where a policy's profit went."""
