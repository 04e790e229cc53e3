"use strict";

const WAVE_SPAN_S = 6;
// Readings come each second, so the waveform is drawn that far behind and scrolls without a break.
const WAVE_DELAY_S = 1.1;
const STALE_MS = 4000;

const token = new URLSearchParams(location.search).get("token") ?? "";
const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

let state = { faces: [], values: [], alerts: [], source: "", method: "" };
let chosenId = null;
let readingAtMs = -Infinity;
let pictureAtMs = -Infinity;
let isConnected = true;

// Everything from the device goes in as text, never as markup.
function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// An old rate must not pass for a current one.
const isFresh = () => isConnected && performance.now() - readingAtMs < STALE_MS;

function chosenFace() {
  if (!isFresh()) return undefined;
  const find = (id) => id == null ? undefined : state.faces.find((face) => face.face_id === id);
  // Nobody else's rate may stand in for that of the face which the program has named.
  return find(chosenId) ?? (state.face_id == null ? state.faces[0] : find(state.face_id));
}

function showFigure(id, value, confidence) {
  byId(id).textContent = value == null ? "–" : value.toFixed(0);
  byId(id).className = value == null ? "unknown" : "";
  if (confidence === undefined) return;
  const percent = `${Math.min(Math.round(100 * confidence), 99)}%`;
  byId(`${id}-bar`).style.width = value == null ? "0" : percent;
  byId(`${id}-confidence`).textContent = value == null ? "unknown" : `${percent} confident`;
}

function showList(id, texts) {
  const list = byId(id);
  if (list.dataset.shown === JSON.stringify(texts)) return; // or a screen reader repeats it
  list.dataset.shown = JSON.stringify(texts);
  list.replaceChildren(...texts.map((text) => element("li", text)));
}

function showFaces(chosen) {
  const faces = isFresh() && state.faces.length > (chosen ? 1 : 0)
    ? state.faces.filter((face) => face.face_id != null) : [];
  const bar = byId("faces");
  // Buttons are kept, so that one does not vanish under a finger.
  while (bar.children.length > faces.length) bar.lastChild.remove();
  faces.forEach((face, index) => {
    const button = bar.children[index] ?? bar.appendChild(element("button", ""));
    const rate = face.heart_rate_bpm == null ? "–" : face.heart_rate_bpm.toFixed(0);
    button.textContent = `Face ${face.face_id} · ${rate} bpm`;
    button.setAttribute("aria-pressed", face === chosen);
    button.onclick = () => { chosenId = face.face_id; showState(); };
  });
}

function showValues() {
  byId("values").replaceChildren(...state.values.map(([label, given]) => {
    const value = isConnected ? given : null;
    const tile = element("div", "");
    tile.append(element("dt", label), element("dd", value ?? "unknown", value == null ? "unknown" : ""));
    return tile;
  }));
}

function showState() {
  const face = chosenFace();
  byId("source").textContent = [state.source, state.method].filter(Boolean).join(" · ");
  byId("link").textContent = !isConnected ? "no connection" : isFresh() ? "live" : "waiting";
  byId("link").className = isFresh() ? "live" : "";
  byId("whose").textContent = face?.face_id == null ? "" : ` · face ${face.face_id}`;
  byId("status").textContent = face?.status_words ?? "";
  byId("video").className = performance.now() - pictureAtMs < STALE_MS ? "" : "stale";
  showFigure("heart", face?.heart_rate_bpm, face?.heart_rate_confidence ?? 0);
  showFigure("breath", face?.breathing_rate_bpm, face?.breathing_rate_confidence ?? 0);
  showFigure("rmssd", face?.rmssd_ms);
  byId("sdnn").textContent =
    face?.sdnn_ms == null ? "needs a clean minute" : `SDNN ${face.sdnn_ms.toFixed(0)} ms`;
  showList("hints", face?.advice ?? []);
  showList("alerts", isConnected ? state.alerts : []);
  showFaces(face);
  showValues();
  const trend = face?.trend ?? [];
  const spanS = Math.max(60, 60 * Math.ceil(trend.length / 60));
  byId("span").textContent = `last ${spanS / 60} min`;
  drawTrend("heart", trend.map(([timeS, bpm]) => [timeS, bpm]), spanS, 10);
  drawTrend("breath", trend.map(([timeS, , bpm]) => [timeS, bpm]), spanS, 5);
}

function clearedCanvas(id) {
  const canvas = byId(id);
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineJoin = pen.lineCap = "round";
  return { pen, width, height };
}

// A null lifts the pen.
function stroke(pen, points, name, widthPx) {
  pen.beginPath();
  points.forEach((point, index) => {
    if (!point) return;
    if (!points[index - 1]) pen.moveTo(...point);
    pen.lineTo(...point);
  });
  pen.strokeStyle = colour(name);
  pen.lineWidth = widthPx;
  pen.stroke();
}

function drawTrend(name, points, spanS, stepBpm) {
  const { pen, width, height } = clearedCanvas(`${name}-trend`);
  const rates = points.map(([, bpm]) => bpm).filter((bpm) => bpm != null);
  const low = stepBpm * Math.floor((Math.min(...rates) - 1) / stepBpm);
  const high = stepBpm * Math.ceil((Math.max(...rates) + 1) / stepBpm);
  const [left, top, bottom] = [28, 7, height - 7];
  pen.font = "11px system-ui, sans-serif";
  pen.fillStyle = colour("dim");
  for (const [bpm, y] of [[high, top], [low, bottom]]) {
    stroke(pen, [[left, y], [width, y]], "line", 1);
    if (rates.length) pen.fillText(bpm, 0, y + 4);
  }
  const endS = points.at(-1)?.[0];
  const place = ([timeS, bpm]) => bpm == null ? null : [
    width - 2 - ((endS - timeS) / spanS) * (width - left - 2),
    bottom - ((bpm - low) / (high - low)) * (bottom - top),
  ];
  stroke(pen, points.filter(([timeS]) => endS - timeS <= spanS).map(place), name, 2);
}

function drawWave() {
  const { pen, width, height } = clearedCanvas("wave");
  const face = chosenFace();
  if (face?.waveform.length) {
    const aheadS = Math.max(WAVE_DELAY_S - (performance.now() - readingAtMs) / 1000, 0);
    const last = face.waveform.length - 1;
    stroke(pen, face.waveform.map((value, index) => [
      width * (1 + (aheadS + (index - last) / face.waveform_hz) / WAVE_SPAN_S),
      height * (0.5 - 0.48 * Math.tanh(value / 2.2)),
    ]), "heart", 2.2);
  } else {
    pen.setLineDash([2, 7]); // a solid flat line would say that there is no pulse
    stroke(pen, [[0, height / 2], [width, height / 2]], "dim", 1);
  }
  requestAnimationFrame(drawWave);
}

async function decoded(type, base64) {
  const image = Object.assign(new Image(), { src: `data:image/${type};base64,${base64}` });
  await image.decode();
  return image;
}

function drawSkin(pen, face, unit) {
  pen.fillStyle = pen.strokeStyle = colour("good");
  pen.lineWidth = unit;
  for (const [x, y, weight] of face.patches) {
    pen.beginPath();
    pen.arc(x, y, 0.45 * face.radius_px, 0, 2 * Math.PI);
    pen.globalAlpha = 0.22 * weight;
    pen.fill();
    pen.globalAlpha = 0.7 * weight;
    pen.stroke();
  }
  pen.globalAlpha = 1;
}

function drawBox(pen, face, unit, isLabelled) {
  const [x, y, width, height] = face.box;
  const margin = 0.08 * width;
  const arm = 0.16 * width;
  for (const [cornerX, across] of [[x - margin, arm], [x + width + margin, -arm]]) {
    for (const [cornerY, down] of [[y - margin, arm], [y + height + margin, -arm]]) {
      const corner = [[cornerX + across, cornerY], [cornerX, cornerY], [cornerX, cornerY + down]];
      stroke(pen, corner, "good", 2.5 * unit);
    }
  }
  if (!isLabelled) return;
  pen.font = `600 ${15 * unit}px system-ui, sans-serif`;
  pen.fillStyle = colour("good");
  pen.fillText(face.face_id, x - margin + 6 * unit, y - margin + 18 * unit);
}

async function drawPicture(picture) {
  const image = await decoded("jpeg", picture.jpeg);
  const masks = await Promise.all(
    picture.faces.map((face) => face.attention && decoded("png", face.attention.png)));
  const [width, height] = picture.size_px;
  const unit = Math.max(width, height) / 640;
  const canvas = byId("video");
  canvas.width = 1.5 * width / unit;
  canvas.height = 1.5 * height / unit;
  const pen = canvas.getContext("2d");
  pen.scale(1.5 / unit, 1.5 / unit);
  pen.lineJoin = pen.lineCap = "round";
  pen.drawImage(image, 0, 0, width, height);
  picture.faces.forEach((face, index) => {
    if (masks[index]) pen.drawImage(masks[index], ...face.attention.box);
    else drawSkin(pen, face, unit);
    drawBox(pen, face, unit, picture.faces.length > 1);
  });
  pictureAtMs = performance.now();
  canvas.className = "";
  canvas.dataset.shows = masks.some(Boolean) ? "attention" : picture.faces.length ? "skin" : "";
}

function takeState(next) {
  if (next.faces[0]?.time_s !== state.faces[0]?.time_s) {
    readingAtMs = performance.now() - 1000 * next.age_s;
  }
  state = next;
  showState();
}

// The next is asked for only once the last is drawn, and a hidden page asks for nothing.
async function follow(path, take) {
  for (;;) {
    if (document.hidden) { await pause(300); continue; }
    try {
      const query = new URLSearchParams({ token, after: isConnected ? state.version : "" });
      const response = await fetch(`${path}?${query}`, { signal: AbortSignal.timeout(10000) });
      if (!response.ok) throw new Error(response.statusText);
      isConnected = true;
      if (response.status === 200) await take(await response.json());
    } catch {
      isConnected = false;
      showState();
      await pause(1000);
    }
  }
}

follow("state", takeState);
follow("picture", drawPicture);
setInterval(showState, 1000);
addEventListener("resize", showState);
showState();
drawWave();
