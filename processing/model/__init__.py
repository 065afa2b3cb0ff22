"""The types that the stages share: images, cameras, views, the reconstruction and the product."""
