// The map of where NPN helps as a view of Explore, for the tour.
import { h } from "../dom.js";
import { HeatMap } from "./heat-map.js";

export class MapView {
  constructor() {
    this.heatMap = new HeatMap("This map has not been computed yet. The Compare tab can fill it.");
    this.element = h("div.npn-map-view", {}, this.heatMap.element);
  }

  /** @param {import("../viewer.js").Viewer} viewer */
  show({ extras }) {
    this.heatMap.show(extras.map?.cells ? extras.map : null);
  }
}
