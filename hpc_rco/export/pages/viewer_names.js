// The viewer's arrows and names, on a flat canvas over the part.

const MOST_NAMES = 24; // of one kind
const LINE = 15; // pixels

function byKind(marks) {
  const kinds = new Map(marks.map(({ kind }) => [kind, []]));
  for (const mark of marks) kinds.get(mark.kind).push(mark);
  return kinds;
}

function drawArrow(pen, [x0, y0], [x1, y1], heads) {
  const angle = Math.atan2(y1 - y0, x1 - x0);
  pen.stroke(new Path2D(`M ${x0} ${y0} L ${x1} ${y1}`));
  pen.save();
  pen.translate(x1, y1);
  pen.rotate(angle);
  for (let n = 0; n < heads; n++) pen.fill(new Path2D(`M ${3 - 9 * n} 0 l -12 5 v -10 z`));
  pen.restore();
}

/** With a white edge, so that it shows on any colour. */
function drawRing(pen, [x, y]) {
  const ring = new Path2D();
  ring.arc(x, y, 8, 0, 2 * Math.PI);
  pen.save();
  pen.strokeStyle = "white";
  pen.lineWidth = 5;
  pen.stroke(ring);
  pen.restore();
  pen.stroke(ring);
}

/** On the nearest line that has room, if any. `taken` holds the boxes of the names so far. */
function drawName(pen, name, [x, y], toTheLeft, taken) {
  const { clientWidth, clientHeight } = pen.canvas;
  if (!name) return;
  const { width } = pen.measureText(name);
  const left = Math.max(Math.min(toTheLeft ? x - 12 - width : x + 12, clientWidth - width - 2), 2);
  const isFree = (box) =>
    box.y > LINE / 2 && box.y < clientHeight - LINE / 2 &&
    !taken.some((other) =>
      other.left < box.right && box.left < other.right && Math.abs(other.y - box.y) < LINE - 1);
  const box = [0, 1, -1, 2, -2, 3, -3, 4, -4]
    .map((line) => ({ left, right: left + width + 6, y: y + LINE * line }))
    .find(isFree);
  if (!box) return;
  taken.push(box);
  pen.save();
  pen.strokeStyle = "white";
  pen.lineWidth = 4;
  pen.strokeText(name, box.left, box.y);
  pen.restore();
  pen.fillText(name, box.left, box.y);
}

/** Of a kind with many names in sight, only some, evenly from the first to the last. */
function thinned(placed) {
  return [...byKind(placed).values()].flatMap((own) => {
    if (own.length <= MOST_NAMES) return own;
    return Array.from({ length: 8 }, (_, n) => own[Math.round((n * (own.length - 1)) / 7)]);
  });
}

/** The marks' arrows and names, and the three directions in a corner. */
function annotate(canvas, camera, marks) {
  const pen = canvas.getContext("2d");
  const taken = [];
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
  pen.font = "13px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  pen.lineWidth = 2;
  const pointing = ([x, y], direction, length) => [
    x + length * dot(direction, camera.rows[0]),
    y - length * dot(direction, camera.rows[1]),
  ];
  const kinds = byKind(marks);
  const placed = marks.map(({ anchor, arrow, isMoment, reach, kind, name, colour }) => {
    pen.strokeStyle = pen.fillStyle = colour;
    const tail = camera.pixelOf(anchor);
    if (kinds.get(kind).length > MOST_NAMES) reach *= 0.4; // or they would hide the part
    const length = reach * (isMoment ? 115 : 70) * Math.min(canvas.clientWidth / 600, 1);
    const head = arrow ? pointing(tail, arrow, length) : tail;
    if (arrow) drawArrow(pen, tail, head, isMoment ? 2 : 1);
    else drawRing(pen, tail);
    return { kind, name, colour, head, tail };
  });
  const isInSight = ({ tail: [x, y] }) =>
    x >= 0 && x <= canvas.clientWidth && y >= 0 && y <= canvas.clientHeight;
  for (const { name, colour, head, tail } of thinned(placed.filter(isInSight))) {
    pen.fillStyle = colour;
    drawName(pen, name, head, head[0] < tail[0] - 1, taken);
  }
  pen.strokeStyle = pen.fillStyle = "#6b727c";
  const origin = [45, canvas.clientHeight - 45];
  [..."xyz"].forEach((name, axis) => {
    drawArrow(pen, origin, pointing(origin, unitVector(axis), 28), 0);
    const [x, y] = pointing(origin, unitVector(axis), 38);
    pen.fillText(name, x - 3, y);
  });
}
