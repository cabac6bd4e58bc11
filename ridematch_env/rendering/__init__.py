"""Pictures of a day: scenes, frames and GIFs."""
