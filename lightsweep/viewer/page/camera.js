// Two ways to look at a mosaic. Both map the stage's points, from its middle in CSS pixels, to mosaic
// pixels, where the first pixel spans 0 to 1. The painter's shader does the same.

const MOST_ZOOM = 32; // CSS pixels for each of the mosaic's

class FlatCamera {
  constructor(stage) {
    this.stage = stage;
    this.fit();
  }

  get fitted() {
    const { width, height, size } = this.stage;
    return Math.min(width / size[0], height / size[1]);
  }

  fit() {
    this.centre = this.stage.size.map((side) => side / 2);
    this.scale = this.fitted; // CSS pixels for each mosaic pixel
  }

  toMosaic(x, y) {
    return [this.centre[0] + x / this.scale, this.centre[1] + y / this.scale];
  }

  toStage(u, v) {
    const across = u - this.centre[0];
    const turn = this.stage.size[0];
    return [
      (this.stage.sphere?.wraps ? modulo(across + turn / 2, turn) - turn / 2 : across) * this.scale,
      (v - this.centre[1]) * this.scale,
    ];
  }

  drag(dx, dy) {
    const [u, v] = this.toMosaic(-dx, -dy);
    const [width, height] = this.stage.size;
    this.centre = [this.stage.sphere?.wraps ? modulo(u, width) : clamp(u, 0, width), clamp(v, 0, height)];
  }

  /** The point under (x, y) stays there. */
  zoom(factor, x, y) {
    this.centre = this.toMosaic(x, y);
    this.scale = clamp(this.scale * factor, Math.min(this.fitted, 1) / 2, Math.max(this.fitted, MOST_ZOOM));
    this.drag(x, y);
  }
}

class LookCamera {
  constructor(stage, [u, v]) {
    this.stage = stage;
    this.fit();
    [this.yaw, this.pitch] = this.angles(u, v);
  }

  get scale() {
    return this.focal / this.stage.sphere.pixels_per_radian;
  }

  get widest() {
    return Math.max(this.stage.width, this.stage.height) / 3.5; // 120 degrees
  }

  fit() {
    const { size, sphere, height } = this.stage;
    [this.yaw, this.pitch] = this.angles(size[0] / 2, size[1] / 2);
    this.focal = Math.max(
      1.5 * this.widest,
      height / 2 / Math.tan(Math.min(size[1] / sphere.pixels_per_radian, 1.3) / 2),
    );
  }

  /** Longitude, and latitude downwards. */
  angles(u, v) {
    const { origin, pixels_per_radian } = this.stage.sphere;
    return [(u - 0.5 - origin[0]) / pixels_per_radian, (v - 0.5 - origin[1]) / pixels_per_radian];
  }

  toMosaic(x, y) {
    const { origin, pixels_per_radian } = this.stage.sphere;
    const [sin, cos] = [Math.sin(this.pitch), Math.cos(this.pitch)];
    const [down, ahead] = [y * cos + this.focal * sin, this.focal * cos - y * sin];
    const angles = [this.yaw + Math.atan2(x, ahead), Math.atan2(down, Math.hypot(x, ahead))];
    return angles.map((value, axis) => origin[axis] + 0.5 + pixels_per_radian * value);
  }

  toStage(u, v) {
    const [longitude, latitude] = this.angles(u, v);
    const [sin, cos] = [Math.sin(this.pitch), Math.cos(this.pitch)];
    const [right, ahead] = [Math.sin, Math.cos].map(
      (part) => Math.cos(latitude) * part(longitude - this.yaw),
    );
    const down = Math.sin(latitude);
    const reach = this.focal / Math.max(down * sin + ahead * cos, 1e-6);
    return [right * reach, (down * cos - ahead * sin) * reach];
  }

  drag(dx, dy) {
    const [first, last] = [this.angles(0, 0), this.angles(...this.stage.size)];
    const yaw = this.yaw - dx / this.focal;
    this.yaw = this.stage.sphere.wraps
      ? first[0] + modulo(yaw - first[0], 2 * Math.PI)
      : clamp(yaw, first[0], last[0]);
    this.pitch = clamp(this.pitch - dy / this.focal, first[1], last[1]);
  }

  zoom(factor, x, y) {
    this.drag(-x, -y);
    this.focal = clamp(
      this.focal * factor,
      this.widest,
      Math.max(this.widest, MOST_ZOOM * this.stage.sphere.pixels_per_radian),
    );
    this.drag(x, y);
  }
}
