/** The text of the Lua script of that name, with its includes. scripts/lua.mjs makes these modules. */
declare module "*.lua.js" {
  const source: string;
  export default source;
}
