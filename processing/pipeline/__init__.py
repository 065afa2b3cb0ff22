"""The mosaicker, which joins the stages, schedules them and stores their work."""
