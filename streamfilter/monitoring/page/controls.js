// Zooming and moving the charts, and picking a tick to read: by mouse, touch, keys and buttons.

import { element } from "./text.js";

const ZOOM_STEP = 2;
// A turn of the wheel by so many pixels zooms by one step.
const WHEEL_PX = 200;
const WHEEL_LINE_PX = 30;
// A shorter movement, in pixels, is a click or a tap.
const DRAG_PX = 6;

/** `view` is the one on show. `onChange()` is called when `picked` or `selection` may have changed. */
export class Controls {
  view = null;
  /** The times between which the mouse is being dragged, or null. */
  selection = null;
  #onChange;
  // The tick to read is where the mouse is, as a share of the width, or else the one that was tapped or stepped to.
  #mouseAt = null;
  #pinned = null;
  // Where each pointer that is down was last, and where the first went down.
  #pointers = new Map();
  #downAt = null;
  #hasMoved = false;

  /** `plots` are the areas within the charts' axes. */
  constructor(plots, onChange) {
    this.#onChange = onChange;
    const actions = {
      "zoom-in": () => this.#zoom(1 / ZOOM_STEP),
      "zoom-out": () => this.#zoom(ZOOM_STEP),
      "earlier": () => this.#move(-0.5),
      "later": () => this.#move(0.5),
      "latest": () => this.#reset(),
    };
    for (const [id, act] of Object.entries(actions)) element(id).addEventListener("click", act);
    for (const plot of plots) this.#listenTo(plot);
  }

  get picked() {
    if (this.#mouseAt !== null) return this.#nearest(this.#timeAt(this.#mouseAt));
    const [from, to] = this.view.range;
    return this.#pinned?.at >= from && this.#pinned.at <= to ? this.#pinned : undefined;
  }

  show(view) {
    [this.view, this.#mouseAt, this.#pinned] = [view, null, null];
  }

  #listenTo(plot) {
    const listen = (target, type, handle) => target.addEventListener(type, (event) => {
      if (!this.view?.rows.length) return;
      const { left, width } = plot.getBoundingClientRect();
      handle(event, (event.clientX - left) / width, width);
      this.#onChange();
    }, { passive: false });
    listen(plot, "pointerdown", (event, share) => this.#press(plot, event, share));
    listen(plot, "pointermove", (event, share, width) => this.#drag(event, share, width));
    listen(plot, "pointerup", (event, share) => this.#release(event, share));
    listen(plot, "pointercancel", ({ pointerId }) => this.#pointers.delete(pointerId));
    listen(plot, "pointerleave", () => { this.#mouseAt = null; });
    listen(plot, "dblclick", () => this.#reset());
    listen(plot, "wheel", (event, share, width) => this.#turnWheel(event, share, width));
    listen(plot.closest(".plot"), "keydown", (event) => this.#pressKey(event));
  }

  #press(plot, { pointerId, button }, share) {
    if (button) return;
    plot.setPointerCapture(pointerId);
    this.#pointers.set(pointerId, share);
    [this.#downAt, this.#hasMoved] = [share, this.#pointers.size > 1];
  }

  /** The mouse selects a stretch. One finger moves the charts, and two zoom them. */
  #drag({ pointerId, pointerType }, share, width) {
    const isMouse = pointerType === "mouse";
    if (isMouse) [this.#mouseAt, this.#pinned] = [share, null];
    if (!this.#pointers.has(pointerId)) return;
    this.#hasMoved ||= Math.abs(share - this.#downAt) * width > DRAG_PX;
    if (!this.#hasMoved) return;
    const before = this.#pointers.get(pointerId);
    const other = [...this.#pointers].find(([id]) => id !== pointerId)?.[1];
    this.#pointers.set(pointerId, share);
    if (isMouse) this.selection = [this.#downAt, share].map((end) => this.#timeAt(end)).sort((a, b) => a - b);
    else if (other === undefined) this.#move(before - share);
    else if (Math.min(Math.abs(before - other), Math.abs(share - other)) * width > DRAG_PX) {
      this.#zoom(Math.abs((before - other) / (share - other)), this.#timeAt(other));
    }
  }

  #release({ pointerId, pointerType }, share) {
    if (!this.#pointers.delete(pointerId)) return;
    if (this.selection) this.view.zoomTo(...this.selection);
    else if (!this.#hasMoved && pointerType !== "mouse") {
      const tapped = this.#nearest(this.#timeAt(share));
      this.#pinned = tapped?.seq === this.#pinned?.seq ? null : tapped;
    }
    this.selection = null;
  }

  #turnWheel(event, share, width) {
    event.preventDefault();
    const [across, down] = [event.deltaX, event.deltaY].map((turn) => turn * (event.deltaMode ? WHEEL_LINE_PX : 1));
    if (Math.abs(across) > Math.abs(down)) this.#move(across / width);
    else this.#zoom(ZOOM_STEP ** (down / WHEEL_PX), this.#timeAt(share));
  }

  #pressKey(event) {
    const act = {
      "+": () => this.#zoom(1 / ZOOM_STEP),
      "=": () => this.#zoom(1 / ZOOM_STEP),
      "-": () => this.#zoom(ZOOM_STEP),
      "ArrowLeft": () => this.#step(-1),
      "ArrowRight": () => this.#step(1),
      "PageUp": () => this.#move(-0.5),
      "PageDown": () => this.#move(0.5),
      "Home": () => this.#move(-Number.MAX_SAFE_INTEGER),
      "End": () => this.#reset(),
      "Escape": () => this.#reset(),
    }[event.key];
    if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    [this.#pinned, this.#mouseAt] = [this.picked, null];
    act();
  }

  #timeAt(share) {
    const [from, to] = this.view.range;
    return from + share * (to - from);
  }

  #nearest(time) {
    const nearer = (best, row) => (best && Math.abs(best.at - time) <= Math.abs(row.at - time) ? best : row);
    return this.view.inSight.reduce(nearer, undefined);
  }

  /** `still` is the time that keeps its place: unless it is given, that of a tick, so that one stays in sight. */
  #zoom(factor, still) {
    const place = this.#timeAt(this.view.zoom ? 0.5 : 1);
    still ??= (this.picked ?? this.#nearest(place))?.at ?? place;
    this.view.zoomTo(...this.view.range.map((end) => still + factor * (end - still)));
  }

  #move(share) {
    const [from, to] = this.view.range;
    const start = Math.max(from + share * (to - from), 0);
    this.view.zoomTo(start, start + (to - from));
  }

  /** Pick the next tick in this direction, and bring it to the middle if it is out of sight. */
  #step(direction) {
    const { rows, inSight, range: [from, to] } = this.view;
    const seq = this.#pinned?.seq;
    const next = direction > 0 ? rows.find((row) => row.seq > seq) : rows.findLast((row) => row.seq < seq);
    this.#pinned = this.#pinned ? next ?? this.#pinned : inSight.at(direction > 0 ? 0 : -1) ?? rows[0];
    const { at } = this.#pinned;
    if (at < from || at > to) this.view.zoomTo(at - (to - from) / 2, at + (to - from) / 2);
  }

  #reset() {
    this.#pinned = null;
    this.view.follow();
  }
}
