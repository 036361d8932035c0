// Which rows of a long list are in view. All have one height.

import { redraw } from "../kit/index.js";

const SPARE_ROWS = 8;
const phone = matchMedia("(max-width: 760px)");

/** @param {number} desktop @param {number} narrow A row's height on each, in pixels. */
export function porthole(desktop, narrow) {
  /** @type {HTMLElement | undefined} */
  let element;
  let [top, height] = [0, innerHeight];
  /** @type {number | undefined} */
  let wanted;
  const size = () => (phone.matches ? narrow : desktop);

  function measure() {
    if (!element?.clientHeight) return;
    if (wanted !== undefined) {
      const [start, end] = [wanted * size(), (wanted + 1) * size() - element.clientHeight];
      const far = start < element.scrollTop - size() || end > element.scrollTop + size();
      if (far) element.scrollTop = (start + end) / 2;
      else element.scrollTop = Math.max(end, Math.min(start, element.scrollTop));
      wanted = undefined;
    }
    if (top === element.scrollTop && height === element.clientHeight) return;
    [top, height] = [element.scrollTop, element.clientHeight];
    redraw();
  }

  return {
    /** For the element that scrolls. */
    props: {
      ref(/** @type {HTMLElement} */ own) {
        element = own;
        const observer = new ResizeObserver(measure);
        observer.observe(own);
        measure();
        return () => observer.disconnect();
      },
      onscroll: measure,
      drawn: () => wanted !== undefined && measure(),
    },
    /** The indexes to draw. @param {number} length */
    range(length) {
      const rows = Math.ceil(height / size());
      const first = Math.min(Math.floor(top / size()), length - rows);
      const start = Math.max(0, first - SPARE_ROWS);
      const end = Math.min(length, Math.max(first, 0) + rows + SPARE_ROWS);
      return Array.from({ length: end - start }, (_, index) => start + index);
    },
    /** The style of what holds the rows. @param {number} length */
    whole: (length) => ({ height: `${length * size()}px` }),
    /** The style of a row. @param {number} index */
    place: (index) => ({ top: `${index * size()}px`, height: `${size()}px` }),
    isNarrow: () => phone.matches,
    rowsInView: () => Math.floor(height / size()),
    /** Scrolls to a row after the next redraw. @param {number} index */
    reveal(index) {
      wanted = Math.max(index, 0);
    },
  };
}
