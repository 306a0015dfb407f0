import { setUpCelery } from "./celery.js";

export default setUpCelery;
