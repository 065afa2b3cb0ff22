"""Pictures for people, from linear radiance."""
