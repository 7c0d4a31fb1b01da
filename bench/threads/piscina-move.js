import Piscina from 'piscina';

export default (bytes) => Piscina.move(bytes);
