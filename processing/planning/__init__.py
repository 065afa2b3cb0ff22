"""What a filter will give, and how to pan with it, worked out before any picture is taken."""
