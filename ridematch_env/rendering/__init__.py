"""Pictures of a day: scenes, frames, GIFs and the replay page."""
