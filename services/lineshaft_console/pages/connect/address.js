// A device's url, as the fields that a person fills in.

import { card, field, h, notice, select } from "../kit/index.js";
import { gatewayName } from "./saved.js";

/** @typedef {import("./draft.js").Draft} Draft */
/** @typedef {{protocol: string, place: string, unit: string, options: URLSearchParams}} Address */

/** @type {Record<string, {label: string, family: string, example: string}>} */
export const PROTOCOLS = {
  modbus: { label: "Modbus TCP", family: "modbus", example: "192.168.1.20:502" },
  "modbus+rtu": { label: "Modbus RTU over TCP", family: "modbus", example: "192.168.1.20:502" },
  serial: { label: "Modbus RTU, serial port", family: "modbus", example: "/dev/ttyUSB0 or COM3" },
  s7: { label: "Siemens S7", family: "s7", example: "192.168.1.20" },
  "opc.tcp": { label: "OPC UA", family: "opcua", example: "192.168.1.20:4840" },
  mqtt: { label: "MQTT", family: "mqtt", example: "broker:1883" },
  mqtts: { label: "MQTT with TLS", family: "mqtt", example: "broker:8883" },
};

/** Undefined for a url of any other kind. @param {string} url @returns {Address | undefined} */
export function addressOf(url) {
  const [, given = "", rest = "", query] = /^([\w.+]+):\/\/([^?]*)\??(.*)$/.exec(url) ?? [];
  const protocol = given.toLowerCase().replace("modbus+tcp", "modbus");
  const options = new URLSearchParams(query?.toLowerCase());
  if (!Object.hasOwn(PROTOCOLS, protocol) || protocol === "serial") return undefined;
  if (protocol === "modbus+rtu" && rest.startsWith("/"))
    return { protocol: "serial", place: rest, unit: options.get("unit") ?? "1", options };
  if (PROTOCOLS[protocol].family !== "modbus") return { protocol, place: rest, unit: "1", options };
  const [place, unit] = rest.split("/");
  return { protocol, place, unit: unit || "1", options };
}

/** Empty until there is a place. @param {Address} address */
export function urlOf({ protocol, place, unit, options }) {
  if (!place) return "";
  if (protocol !== "serial")
    return `${protocol}://${place}${PROTOCOLS[protocol].family === "modbus" ? `/${unit}` : ""}`;
  const query = new URLSearchParams({ ...Object.fromEntries(options), unit });
  return `modbus+rtu:///${place.replace(/^\//, "")}?${query}`;
}

/**
 * A field that counts once it is left: half an address is another machine's, and half a password
 * may lock an account.
 * @param {string} label @param {any} value @param {(text: string) => any} take
 * @param {Record<string, any>} [props]
 */
export function entry(label, value, take, { hint, wide, ...props } = {}) {
  const onchange = (/** @type {any} */ { target }) =>
    take(target.type === "password" ? target.value : target.value.trim());
  const input = h("input", {
    value,
    onchange,
    spellcheck: "false",
    autocomplete: "off",
    autocapitalize: "off",
    ...props,
  });
  return h("div", { key: label, class: { wide } }, field(label, input, { hint }));
}

/**
 * @param {string} label @param {any} value @param {(string | string[])[]} options
 * @param {(value: string) => any} onchange
 */
export function menu(label, value, options, onchange, wide = false) {
  const known = options.some((each) => [each].flat()[0] === value);
  const all = known ? options : [...options, value];
  return h(
    "div",
    { key: label, class: { wide } },
    field(label, select({ options: all, value, onchange })),
  );
}

/** @param {Draft} draft @param {any[] | undefined} gateways */
export function addressCard(draft, gateways) {
  const { address, family } = draft;
  const serial = address.protocol === "serial";
  /** @param {string} label @param {string} key @param {Record<string, any>} [props] */
  const setting = (label, key, props) =>
    entry(label, draft.settings[key], (text) => draft.set(key, text), props);
  /** @param {string} label @param {string} key @param {string} usual @param {string[]} choices */
  const option = (label, key, usual, choices) =>
    menu(label, address.options.get(key) ?? usual, choices, (value) => {
      address.options.set(key, value);
      draft.move({});
    });
  const protocols = Object.entries(PROTOCOLS).map(([name, { label }]) => [name, label]);
  const number = { inputmode: "numeric" };
  return card(
    { title: "1. Address" },
    h(
      "div.stack",
      h(
        "div.connect-fields",
        { class: { "with-unit": family === "modbus" && !serial } },
        menu("Protocol", address.protocol, protocols, (protocol) => draft.move({ protocol }), true),
        entry(
          serial ? "Serial port" : "Address",
          address.place,
          (place) => draft.move(addressOf(place) ?? { place }),
          {
            placeholder: PROTOCOLS[address.protocol].example,
            wide: family !== "modbus" || serial,
          },
        ),
        family === "modbus" && entry("Unit", address.unit, (unit) => draft.move({ unit }), number),
        serial && [
          option("Baud rate", "baud", "9600", [
            "1200",
            "2400",
            "4800",
            "9600",
            "19200",
            "38400",
            "57600",
            "115200",
          ]),
          option("Parity", "parity", "none", ["none", "even", "odd"]),
          option("Stop bits", "stop", "1", ["1", "2"]),
        ],
        family === "s7" && [
          setting("Rack", "rack", { ...number, placeholder: "0" }),
          setting("Slot", "slot", { ...number, placeholder: "1" }),
        ],
        family === "mqtt" && setting("Topic", "topic", { placeholder: "All topics", wide: true }),
        draft.browses && [
          setting("Username", "username", { placeholder: "None" }),
          setting("Password", "password", {
            type: "password",
            autocomplete: "new-password",
            placeholder: draft.saved?.has_password ? "As saved" : "None",
          }),
        ],
        family === "opcua" &&
          draft.settings.username &&
          setting("Server's fingerprint", "trust", { placeholder: "sha256:…", wide: true }),
        gateways &&
          (gateways.length > 1 || (draft.gateway && draft.gateway !== gateways[0]?.id)) &&
          gatewayMenu(draft, gateways),
      ),
      gateways && lackOfGateway(gateways),
    ),
  );
}

/** @param {Draft} draft @param {any[]} gateways */
function gatewayMenu(draft, gateways) {
  const names = gateways.map(gatewayName);
  const options = gateways.map((each, index) => {
    const twin = names.indexOf(names[index]) !== names.lastIndexOf(names[index]);
    const state = each.present ? each.closed && "takes no connections" : "not in touch";
    return [each.id, [names[index], twin && each.id.slice(0, 6), state].filter(Boolean).join(", ")];
  });
  const all = draft.gateway ? options : [["", "Choose the one that reaches it"], ...options];
  return menu("Gateway", draft.gateway, all, (id) => draft.through(id), true);
}

/** @param {any[]} gateways */
function lackOfGateway(gateways) {
  if (gateways.some((each) => each.present && !each.closed)) return null;
  return gateways.some((each) => each.present)
    ? notice(
        "warning",
        "No gateway takes connections. Remove ",
        h("code", "connections: off"),
        " from the plant file of one.",
      )
    : notice(
        "warning",
        "No gateway is in touch. Start one with ",
        h("code", "lineshaft serve gateway"),
        ".",
      );
}
