"""The terms between light and a pixel value: response, mask and noise."""
