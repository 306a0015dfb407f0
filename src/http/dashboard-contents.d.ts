/** The text of each of the dashboard's files, by its path in that folder. The build generates this module. */
declare const contents: Readonly<Record<string, string>>;
export default contents;
