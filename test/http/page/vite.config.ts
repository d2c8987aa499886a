export { default } from '../../../examples/editor/vite.config.js'
