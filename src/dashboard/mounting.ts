/** Whether another app serves this page. That app has its own login, and there is no event stream. */
export const IS_MOUNTED = document.querySelector("meta[name=carillon-mounted]") !== null;
