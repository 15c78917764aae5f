// The viewer's geometry: the scene as arrays, the camera, and what lies under the pointer.
// Places are measured from the middle of the part, in units of its longest side.

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const along = (point, direction, length) => point.map((x, k) => x + length * direction[k]);
const cross = (a, b) => [
  a[1] * b[2] - a[2] * b[1],
  a[2] * b[0] - a[0] * b[2],
  a[0] * b[1] - a[1] * b[0],
];
const unitVector = (axis) => [0, 1, 2].map((k) => (k === axis ? 1 : 0));

/** Rodrigues' formula. */
function turned(vector, axis, angle) {
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const inPlane = along(vector.map((x) => x * cos), cross(axis, vector), sin);
  return along(inPlane, axis, dot(axis, vector) * (1 - cos));
}

async function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

/** Rows of `width` integers, from the differences between each and the last. */
async function unpackedRows(text, width) {
  const values = new Int32Array(await unpacked(text));
  for (let n = width; n < values.length; n++) values[n] += values[n - width];
  return values;
}

/** Adds `corners` (nine numbers for each triangle), and unpacks levels, faces and voxels. */
async function unpackScene(scene) {
  const points = await unpackedRows(scene.points, 3);
  const triangles = await unpackedRows(scene.triangles, 3);
  scene.corners = new Float32Array(3 * triangles.length);
  triangles.forEach((vertex, n) => {
    for (let k = 0; k < 3; k++) scene.corners[3 * n + k] = points[3 * vertex + k] / scene.steps;
  });
  if (scene.levels) {
    const levels = await unpackedRows(scene.levels, 2);
    scene.levels = Float32Array.from(
      { length: 2 * triangles.length },
      (_, n) => levels[2 * triangles[n >> 1] + (n & 1)] / scene.steps,
    );
  }
  if (scene.faces) scene.faces = await unpackedRows(scene.faces, 1);
  if (scene.voxels) scene.voxels.codes = new Uint8Array(await unpacked(scene.voxels.codes));
  return scene;
}

/** The code of the voxel at a point. */
function codeAt({ bounds: [low, high], counts, codes }, point) {
  const [x, y, z] = counts.map((count, k) => {
    const step = Math.floor((count * (point[k] - low[k])) / (high[k] - low[k]));
    return Math.min(Math.max(step, 0), count - 1);
  });
  return codes[x + counts[0] * (y + counts[1] * z)];
}

/** The code at a point of the surface, from its corners' levels. The shader does the same. */
function codeOnSurface({ levels, over }, { triangle, weights }) {
  const [level, exempt] = [0, 1].map((k) =>
    dot(weights, [0, 2, 4].map((n) => levels[6 * triangle + n + k])),
  );
  return exempt > 0.5 ? 1 : level > over ? 255 : 2 + Math.round(252 * Math.min(level, 1));
}

/** A parallel projection onto a canvas. Its `rows` point to the right, up, and at the eye. */
class Camera {
  constructor(scene, canvas) {
    this.scene = scene;
    this.canvas = canvas;
    this.reset();
  }

  /** The part's middle is the canvas's, as it is first seen. `spans` are its width and height. */
  reset() {
    const { corners, view } = this.scene;
    this.rows = view;
    this.target = [0, 0, 0];
    this.zoom = 1;
    this.spans = view.map((row) => {
      let [low, high] = corners.length ? [Infinity, -Infinity] : [-0.5, 0.5];
      for (let n = 0; n < corners.length; n += 3) {
        const height = corners[n] * row[0] + corners[n + 1] * row[1] + corners[n + 2] * row[2];
        low = Math.min(low, height);
        high = Math.max(high, height);
      }
      this.target = along(this.target, row, (low + high) / 2);
      return high - low;
    });
  }

  /** Pixels per unit. */
  get scale() {
    const { clientWidth, clientHeight } = this.canvas;
    return 0.78 * this.zoom * Math.min(clientWidth / this.spans[0], clientHeight / this.spans[1]);
  }

  /** About the part's upright axis, and about the screen's level one. */
  turn(sideways, downward) {
    const upright = unitVector(this.scene.upAxis);
    const sense = this.rows[1][this.scene.upAxis] < 0 ? 1 : -1;
    const rows = this.rows.map((row) => turned(row, upright, sense * sideways));
    this.rows = rows.map((row) => turned(row, rows[0], -downward));
  }

  move(right, down) {
    const moved = along(this.target, this.rows[0], -right / this.scale);
    this.target = along(moved, this.rows[1], down / this.scale);
  }

  /** The point at this pixel stays there. */
  magnify(factor, x, y) {
    const before = this.pointAt(x, y);
    this.zoom = Math.min(Math.max(this.zoom * factor, 0.2), 200);
    const [movedX, movedY] = this.pixelOf(before);
    this.move(x - movedX, y - movedY);
  }

  /** One finger goes from pixel `last` to `now`, and the `other` rests. */
  pinch(last, now, other) {
    const gap = ([x, y]) => Math.max(Math.hypot(x - other[0], y - other[1]), 1);
    this.move((now[0] - last[0]) / 2, (now[1] - last[1]) / 2);
    this.magnify(gap(now) / gap(last), (now[0] + other[0]) / 2, (now[1] + other[1]) / 2);
  }

  pixelOf(point) {
    const offset = along(point, this.target, -1);
    return [
      this.canvas.clientWidth / 2 + this.scale * dot(offset, this.rows[0]),
      this.canvas.clientHeight / 2 - this.scale * dot(offset, this.rows[1]),
    ];
  }

  /** A point on this pixel's line of sight. */
  pointAt(x, y) {
    const level = along(this.target, this.rows[0], (x - this.canvas.clientWidth / 2) / this.scale);
    return along(level, this.rows[1], (this.canvas.clientHeight / 2 - y) / this.scale);
  }
}

/**
 * The point that a pixel shows and its triangle, which is -1 on the cut, or else null.
 * `cut` takes away the points with dot(point, cut.normal) > cut.offset.
 */
function pick({ corners }, camera, cut, x, y) {
  const start = camera.pointAt(x, y);
  const [right, up, eye] = camera.rows;
  const coordinate = (n, row) =>
    corners[n] * row[0] + corners[n + 1] * row[1] + corners[n + 2] * row[2] - dot(start, row);
  let nearest = null;
  let crossings = 0;
  for (let n = 0; n < corners.length; n += 9) {
    const [u, v] = [right, up].map((row) => [n, n + 3, n + 6].map((m) => coordinate(m, row)));
    const weights = cross(u, v); // barycentric, but for a common factor
    const sum = weights[0] + weights[1] + weights[2];
    if (sum === 0 || weights.some((weight) => weight * sum < 0)) continue;
    const height = dot(weights, [n, n + 3, n + 6].map((m) => coordinate(m, eye))) / sum;
    const point = along(start, eye, height);
    if (cut && dot(point, cut.normal) > cut.offset) continue;
    crossings++;
    if (nearest && height <= nearest.height) continue;
    nearest = { point, height, triangle: n / 9, weights: weights.map((weight) => weight / sum) };
  }
  // A line that crosses what is left of a closed surface an odd number of times crosses the cut.
  if (cut && crossings % 2 && dot(eye, cut.normal) > 0) {
    const height = (cut.offset - dot(start, cut.normal)) / dot(eye, cut.normal);
    return { point: along(start, eye, height), triangle: -1 };
  }
  return nearest;
}
